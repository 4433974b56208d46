"""Compiled templates, kept as Python keeps compiled modules. Compiling them takes longer than starting NGINX."""

import sys
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket


class TemplateCache(jinja2.FileSystemBytecodeCache):
    """An entry counts only for the very source that it was made from. A read-only installation does without."""

    def __init__(self) -> None:
        folder = Path(str(files("nginx") / "nginx.conf.j2")).with_name("__pycache__")
        super().__init__(str(folder), f"%s.jinja-{jinja2.__version__}.cache")

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):  # whatever is wrong with the file, the template can be compiled anew
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        if not sys.dont_write_bytecode:
            with suppress(OSError):
                Path(self.directory).mkdir(exist_ok=True)
                super().dump_bytecode(bucket)
