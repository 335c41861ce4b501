"""What differs between machines: the code that they hold, their locks and their disks."""

import errno
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import ascentloop
from ascentloop.campaigns import software, store


@pytest.fixture
def package(tmp_path, monkeypatch):
    files = {
        "my_gnc/__init__.py": "",
        "my_gnc/law.py": "import json, numpy\nfrom .gains import GAIN\ndef Law(): import tables",
        "my_gnc/gains.py": "GAIN = 1\n",
        "my_gnc/plots.py": "",
        "tables.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "my_gnc"
    for name in [name for name in sys.modules if name.startswith("my_gnc")]:
        del sys.modules[name]


def test_a_law_is_known_by_all_the_users_code_that_it_imports(package):
    wanted = software.user_digests("my_gnc.law:Law")
    assert list(wanted) == [
        f"the module {name}" for name in ("my_gnc", "my_gnc.gains", "my_gnc.law", "tables")
    ]
    (package / "plots.py").write_text("COLOUR = 'red'\n")
    (package / "gains.py").write_bytes(b"GAIN = 1\r\n")
    assert software.code_difference("my_gnc.law:Law", wanted) is None
    (package / "gains.py").write_text("GAIN = 2\n")
    assert "the module my_gnc.gains" in software.code_difference("my_gnc.law:Law", wanted)


def test_another_checkout_of_the_same_version_differs(tmp_path, monkeypatch):
    monkeypatch.setattr(software, "_INSTALL", tmp_path)
    (tmp_path / "simulator").mkdir()
    (tmp_path / "simulator" / "motor.py").write_text("ISP = 1\n")
    wanted = software.package_digest()
    assert software.code_difference("peg", wanted) is None
    (tmp_path / "simulator" / "motor.py").write_text("ISP = 2\n")
    assert f"ascentloop {ascentloop.__version__} differs" in software.code_difference("peg", wanted)


def test_on_windows_a_second_campaign_is_kept_out_until_the_first_ends(tmp_path, monkeypatch):
    """Against a stand-in for msvcrt that does what Microsoft documents of `_locking`."""
    held = set()

    def locking(handle, mode, size):
        region = os.fstat(handle).st_ino, os.lseek(handle, 0, os.SEEK_CUR), size
        if (region in held) == (mode == "lock"):
            raise OSError(errno.EACCES, "Permission denied")
        held.symmetric_difference_update([region])

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK="lock", LK_UNLCK=""))
    monkeypatch.setattr(store, "sys", SimpleNamespace(platform="win32"))
    with store.locked(tmp_path):
        assert held
        with pytest.raises(ascentloop.InputError, match="another campaign"), store.locked(tmp_path):
            pass
    assert not held


def test_a_run_that_cannot_be_stored_is_named_and_the_campaign_resumes(laws):
    dart = Path(__file__).parents[1] / "releases" / "0.1.0" / "dart.toml"
    settings = {"guidance": "tiny_laws:Quits", "workers": 1, "out": "out"}
    write_text = store.write_text

    def fill_up(path, text):
        if path.name == "run-000001.json":
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        write_text(path, text)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match=r"carries on.*run-000001\.json"):
        patch.setattr(store, "write_text", fill_up)
        ascentloop.campaign(dart, 2, **settings)
    assert ascentloop.campaign(dart, 2, **settings).resumed == 1
