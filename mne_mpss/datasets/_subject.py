"""Add files to a FreeSurfer subject without touching what is there."""

import filecmp
import os
import shutil
from pathlib import Path


def copy_into_subject(sources: dict[str, Path], folder: Path) -> None:
    """Copy each file to its name under ``folder``, unless that holds another anatomy."""
    targets = {folder / name: source for name, source in sources.items()}
    for target, source in targets.items():
        if target.exists() and not filecmp.cmp(source, target, shallow=False):
            raise FileExistsError(
                f"{target} exists and differs from the data set's. Pass another subjects_dir."
            )
    for target, source in targets.items():
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            partial = target.with_name(f"{target.name}.{os.getpid()}.part")
            shutil.copyfile(source, partial)
            partial.replace(target)
