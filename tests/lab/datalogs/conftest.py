import re
import shlex
import tomllib

import pytest

from hushnet.datalogs.options import ReadOptions
from hushnet.datalogs.reader import read_log
from hushnet.errors import InputError


def flag(name):
    return "--" + name.replace("_", "-")


@pytest.fixture
def read(tmp_path):
    """Read a text or bytes as a log, with options spelled as flags."""

    def read(content, *columns, sample_time=None, spell=flag, **options):
        path = tmp_path / "site.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, columns, ReadOptions(**options), sample_time=sample_time, spell=spell)

    return read


def options_of_flags(hint):
    name, *words = shlex.split(hint)
    name, values = name[2:].replace("-", "_"), words[::2]
    return {name: values if name in ("where", "wrap", "missing") else (*values, True)[0]}


@pytest.fixture(params=["flags", "keys"])
def follow(request, read):
    """Read a log, and again with the setting that ends the message that matches `about`."""
    as_flags = request.param == "flags"
    spell = flag if as_flags else "source.{}".format

    def follow(about, content, *columns, **options):
        try:
            messages = read(content, *columns, spell=spell, **options).warnings
        except InputError as error:
            messages = str(error).splitlines()
        (message,) = [text for text in messages if re.search(about, text)]
        hint = message.rpartition(" set ")[2]
        hinted = options_of_flags(hint) if as_flags else tomllib.loads(hint)["source"]
        return read(content, *columns, spell=spell, **options | hinted)

    return follow
