"""Which folders may hold compiled code.

Loading compiled code runs it. Whoever can write to a cache can therefore act as its user, so a
cache is used only in a folder that nobody else can change.
"""

import os
import stat
import sys
import warnings
from functools import cache
from pathlib import Path

from ..errors import Message

_OWNER_ONLY = 0o700
_ROOT = 0  # the administrator's user id


def claim(folder: Path) -> Path | None:
    """Make a folder for a cache of ours, or take it over, and close it to other users.

    Returns:
        Its real path. `None` if it cannot be made, or, with a warning, if others could change it.
    """
    try:
        folder = Path(os.path.realpath(folder))  # a link on the way could be redirected later
        for step in [*reversed(folder.parents), folder]:
            if not step.is_dir():
                step.mkdir(_OWNER_ONLY, exist_ok=True)
        if (shared := _open_to_others(folder)) is not None:
            _warn_once(shared)
            return None
        folder.chmod(_OWNER_ONLY)  # so that the permissions of the files in it do not matter
    except OSError:
        return None
    return folder


def _open_to_others(folder: Path) -> Path | None:
    """The first folder on the way to this one through which another user could change it."""
    if sys.platform == "win32":
        return None if _is_in_profile(folder) else folder
    for parent in reversed(folder.parents):
        status = parent.stat()
        sticky = status.st_mode & stat.S_ISVTX  # as in /tmp: only its owner can rename an entry
        if status.st_uid not in (os.geteuid(), _ROOT) or (_others_may_write(status) and not sticky):
            return parent
    status = folder.stat()
    if status.st_uid != os.geteuid() or _others_may_write(status):
        return folder
    return None


def _is_in_profile(folder: Path) -> bool:
    """Python cannot read Windows's permissions, but Windows keeps a user's profile private."""
    profile = filter(None, [os.environ.get("USERPROFILE"), os.environ.get("LOCALAPPDATA")])
    return any(folder.is_relative_to(os.path.realpath(each)) for each in profile)


def _others_may_write(status: os.stat_result) -> bool:
    if status.st_mode & stat.S_IWOTH:
        return True
    return bool(status.st_mode & stat.S_IWGRP) and not _is_personal_group(status.st_gid)


def _is_personal_group(group_id: int) -> bool:
    """Many systems give each user a group of the same name, which may write all their files."""
    import grp  # Windows has neither module
    import pwd

    try:
        user, group = pwd.getpwuid(os.geteuid()).pw_name, grp.getgrgid(group_id)
    except KeyError:
        return False
    return group.gr_name == user and set(group.gr_mem) <= {user}


@cache
def _warn_once(folder: Path) -> None:
    words = (
        f"Other users may be able to write to {folder}, so compiled code is neither read from it "
        "nor kept there, and each run compiles again. Let only yourself write to it, or name a "
        "folder in your home with JAXNET_CACHE (for JAX) or NUMBA_CACHE_DIR (for numba)."
    )
    warnings.warn(Message("shared_cache", words, folder=str(folder)), RuntimeWarning, stacklevel=1)
