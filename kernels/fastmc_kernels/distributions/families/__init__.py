"""One record for each family. A file here that defines a `Law` named `LAW` is found by itself."""

import importlib
import pkgutil

from ..law import Law


def every_law() -> dict[str, type[Law]]:
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    return {name: importlib.import_module(f"{__name__}.{name}").LAW for name in names}
