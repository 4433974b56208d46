"""The detector that users get unless they name their own: Meta's DETR with a ResNet-50 (Apache-2.0)."""

import hashlib
import logging
import os
from contextlib import suppress
from pathlib import Path

import requests
from huggingface_hub import hf_hub_download

from host_system.downloads import TooLargeError, body_of
from host_system.errors import ViewaheadError
from host_system.files import user_cache_folder, write_atomically
from media_prep.objects.detr import Detr
from media_prep.objects.flat_detector import FlatDetector
from media_prep.objects.yolox import Yolox

REPOSITORY, REVISION = "facebook/detr-resnet-50", "1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b"
_YOLOX_NANO_SHA256 = "695e750a5d5754bb5a8d5325643b59282191a7e7a564e435a415fd3c578eab14"
_MOST_BYTES = 8 * 2**20


class NoModelError(ViewaheadError):
    pass


def default_model() -> FlatDetector:
    """DETR, unless VIEWAHEAD_MODEL_URL names a copy of YOLOX-Nano. Either is downloaded once."""
    url = os.environ.get("VIEWAHEAD_MODEL_URL")
    return Yolox(_yolox_nano(url)) if url else detr_from_hub()


def detr_from_hub() -> Detr:
    logging.getLogger("huggingface_hub").propagate = False  # it prints its own lines
    try:
        config, weights = (
            Path(hf_hub_download(REPOSITORY, name, revision=REVISION)) for name in ("config.json", "model.safetensors")
        )
        return Detr(config, weights)
    except Exception as error:  # the hub's client passes on those of its HTTP library, and safetensors has its own
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise NoModelError(f"the default model {REPOSITORY} is not to be had from Hugging Face: {cause}") from None


def _yolox_nano(url: str) -> Path:
    file = user_cache_folder() / "yolox_nano.onnx"
    with suppress(OSError):
        if hashlib.sha256(file.read_bytes()).hexdigest() == _YOLOX_NANO_SHA256:
            return file
    try:
        with requests.get(url, timeout=10, stream=True) as reply:
            reply.raise_for_status()
            content = body_of(reply, _MOST_BYTES)
        if hashlib.sha256(content).hexdigest() != _YOLOX_NANO_SHA256:
            raise NoModelError(f"YOLOX-Nano at {url} does not match its checksum")
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, content)
    except (requests.RequestException, TooLargeError):
        raise NoModelError(f"YOLOX-Nano could not be downloaded from {url}") from None
    except OSError as error:
        raise NoModelError(f"YOLOX-Nano could not be kept in {file.parent}: {error.strerror}") from None
    return file
