"""Modules that have moved. A pickle names its classes by the module that they were in when it was written."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each key is the name of a module in an earlier release. Its value is the module that has those classes now.
MOVED = {
    "radpl.baselines.yardsticks": "radpl.baselines.general",
    "radpl.estimator": "radpl.estimators.radpl",
    "radpl.estimator_cv": "radpl.estimators.radpl_cv",
    "radpl.record": "radpl.storage.record",
    "radpl.training_set": "radpl.storage.training_set",
    "radpl.solvers.kernels": "radpl.solvers.kernel.gaussians",
    "radpl.solvers.proximal": "radpl.solvers.baselines.proximal",
    "radpl._utils.imaging": "radpl.datasets.images.old_pickles",
    "radpl.datasets.encoded_images": "radpl.datasets.images.encoded",
    "radpl.datasets.members": "radpl.datasets.files.members",
    "radpl.datasets.previews": "radpl.datasets.images.previews",
    "radpl.datasets.image_files": "radpl.datasets.images.old_pickles",
}


class MovedModules:
    """A finder and loader for ``sys.meta_path``, which gives each old module the contents of its new one."""

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, cls)  # type: ignore[arg-type]
        return None

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        """Return None, so that Python creates an ordinary module."""

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        contents = vars(import_module(MOVED[module.__name__]))
        vars(module).update({name: value for name, value in contents.items() if not name.startswith("__")})
