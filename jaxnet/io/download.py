"""The public TNTP networks, fetched by name and kept in a cache."""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..errors import InputError, Message
from .tables.names import plain

URL = (
    "https://raw.githubusercontent.com/bstabler/TransportationNetworks/"
    "d1639b4ef218c17928ba573e806ddf8ba5e7ae6d/"
)
TERMS = (
    "{} is from Transportation Networks for Research (Transportation Networks for Research Core "
    "Team, github.com/bstabler/TransportationNetworks). Its data are for academic research only, "
    "and any publication must cite their source."
)
PAUSES = (1.0, 3.0)  # seconds before each further try
# The SHA-256 of each file.
NETWORKS = {
    "Anaheim": {
        "Anaheim_net.tntp": ("99933b415e9500b13907829c37a43cfa9141714fad5af279081e28e5f9356f9a"),
        "Anaheim_trips.tntp": ("906893854cd0db4479c0b5f07678ce5616fa8e42e2b997f918c378309c66a94e"),
    },
    "Barcelona": {
        "Barcelona_net.tntp": ("74ea13010beca70c641417c38bc900d6d7a2a600f23f18f76e417f7090c69bbd"),
        "Barcelona_trips.tntp": (
            "de485bcc423ff66c8e6601ae718255614d19099c0d0536ffcdb62972e1fcbbe1"
        ),
    },
    "Berlin-Center": {
        "berlin-center_net.tntp": (
            "324801e4d49485cfaa3641ed54250bf1764c925e7324bf2685ecef191a1badfd"
        ),
        "berlin-center_node.tntp": (
            "a838375c7cf8c45c2b446c109bc3cb0814a9743c7a55b45937619ad73cd750dd"
        ),
        "berlin-center_trips.tntp": (
            "f44ea3dbf376075ced1b666c7e3ec88ca3cd3edcf9ec155384f332579d2398e1"
        ),
    },
    "Braess-Example": {
        "Braess_net.tntp": ("4cec6e3cd603604347c4ed3deb0de815e62241147d40932e0e962fbd26d83d01"),
        "Braess_trips.tntp": ("4723c01fa0ffbef3d427ba16519cabe74ece85fca67f2aa3e70446053f625423"),
    },
    "Chicago-Sketch": {
        "ChicagoSketch_net.tntp": (
            "4396bff6101cb5ad3edaf0eb5b9aec051055cb7f0d85be907d24b43f98bf0027"
        ),
        "ChicagoSketch_node.tntp": (
            "21e7f3a0f033ad731ba9e7424607fcddea105c0fb3571410307839d3972393f1"
        ),
        "ChicagoSketch_trips.tntp": (
            "efe68abffc4af09e344cf1e175cfc048c08f4cd8f1f5454f74371b40e8245edc"
        ),
    },
    "Munich": {
        "munich_net.tntp": ("3b75b1343a2684854c7f6672dd5ca03a88262033c398f75ad6d4c55bb2c821f6"),
        "munich_trips.tntp": ("5e67dd9ff39967c2dc67c9eab1c0a4303a3226cac84a435fde4fa004cdc4df4e"),
    },
    "Philadelphia": {
        "Philadelphia_net.tntp": (
            "5e4fecbfcf93dc9e7d99fd708a545c148a7fd8a9f0c4a48ae105c33f779172a3"
        ),
        "Philadelphia_node.tntp": (
            "5f45863c44dea3ded0e507b5829d1ff42de7ee82ae377f336648e67658dd9ed6"
        ),
        "Philadelphia_trips.tntp": (
            "311a654275ea0ac2219dbfa647b8edccb18457f8a86ae9f1c5a8551364aee0ac"
        ),
    },
    "SiouxFalls": {
        "SiouxFalls_net.tntp": ("ace99b24cec69c273ff0cf3d6d074110177f0cc0ae24b0c7a9f4f4cb5e27635c"),
        "SiouxFalls_node.tntp": (
            "91c0b954dcfc6f6f08f48de1ce9d245261f5188a33aef76acf3ce1fff0809969"
        ),
        "SiouxFalls_trips.tntp": (
            "56f9566857f3f66730fd5c4232258d7ee3ac2931a476526331afd062f4958de7"
        ),
    },
    "Winnipeg": {
        "Winnipeg_net.tntp": ("b7958f3a25f3d80890b2a4d5c534dc0820d1b4c8e8debb8ddbb5f9eb6f0fb593"),
        "Winnipeg_trips.tntp": ("b5b8b08ca486b6213227401695fd8066db98821696513d512ddc4d9220d7397b"),
    },
}


def find(name: str) -> str | None:
    """The public network of that name, in any letter case and with any punctuation."""
    key = plain(name).replace("_", "")
    return next((known for known in NETWORKS if plain(known).replace("_", "") == key), None)


def fetch(name: str) -> Path:
    """The folder that holds a network's files, which are downloaded unless they are there."""
    import pooch

    folder = Path(os.environ.get("JAXNET_DATA") or pooch.os_cache("jaxnet") / "networks") / name
    url = f"{os.environ.get('JAXNET_TNTP_URL', URL).rstrip('/')}/{name}/"
    print(TERMS.format(name), file=sys.stderr)
    files = pooch.create(folder, url, registry=NETWORKS[name])
    for file in NETWORKS[name]:
        try:
            _persist(partial(files.fetch, file, downloader=pooch.HTTPDownloader(timeout=30)))
        except ValueError:
            raise InputError(
                Message(
                    "bad_checksum",
                    f"The download of {url}{file} does not match its checksum, and was discarded. "
                    "Try again later.",
                    url=f"{url}{file}",
                )
            ) from None
        except OSError as error:
            raise InputError(
                Message(
                    "download_failed",
                    f"{url}{file} could not be downloaded to {folder} ({type(error).__name__}). If "
                    "you are offline, get the files another way and give their folder as the "
                    "source, or try the built-in network city. JAXNET_DATA names another folder to "
                    "keep them.",
                    url=f"{url}{file}",
                )
            ) from None
    return folder


def _persist(download: Callable[[], object]) -> object:
    """Try again after a broken transfer or a busy server, but not after a plain refusal."""
    from requests import RequestException

    for pause in PAUSES:
        try:
            return download()
        except RequestException as error:
            status = 0 if error.response is None else error.response.status_code
            if 400 <= status < 500 and status not in (408, 429):
                raise
        except ValueError:  # the checksum of a file that was cut short
            pass
        time.sleep(pause)
    return download()
