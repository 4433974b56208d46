"""What all sites in an observer's process share, so that a site needs no thread or connection of its own."""

from edge_app.chain.warmer import Warmer
from edge_app.node import Node
from edge_app.observer.background import MainThread
from edge_app.observer.cache_size import CacheSize
from edge_app.observer.chain_client import ChainClient
from edge_app.observer.peers import SampleChannel


class SharedParts:
    def __init__(self, node: Node, main: MainThread) -> None:
        self.chain = ChainClient(node, main)
        self.warmer = Warmer(node.settings)
        self.cache_size = CacheSize(node.cache, main)
        self.samples = SampleChannel(node) if "redis" not in node.settings.roles else None
        """Only where other nodes may use the same Redis."""
