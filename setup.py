"""The build step that pyproject.toml cannot express: put the R code inside the package."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithRScripts(build_py):
    """Copy `r_scripts/*.R` and `renv.lock` into the wheel's `pystmomo/r_scripts/`."""

    def run(self) -> None:
        super().run()
        if self.editable_mode:  # the bridge reads them from the checkout
            return
        target = Path(self.build_lib, "pystmomo", "r_scripts")
        shutil.rmtree(target, ignore_errors=True)
        target.mkdir(parents=True)
        for source in [*Path("r_scripts").glob("*.R"), Path("renv.lock")]:
            shutil.copyfile(source, target / source.name)


setup(cmdclass={"build_py": BuildWithRScripts}, license="GPL-2.0-or-later")
