"""The examples that `transeq init` writes: one folder for each model."""

from importlib.resources import files
from pathlib import Path

from transeq.errors import Fault, InputError


def write_example(model: str, folder: Path) -> Path:
    """Copy the model's example into `folder`, replacing nothing, and give the path of its scenario."""
    examples = {folder / example.name: example for example in (files(__name__) / model).iterdir()}
    try:
        if taken := sorted(path for path in examples if path.exists() or path.is_symlink()):
            raise InputError(Fault("is there already", str(path), suggestion="Name another folder.") for path in taken)
        folder.mkdir(parents=True, exist_ok=True)
        for path, example in examples.items():
            with path.open("xb") as file:
                file.write(example.read_bytes())
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror}", str(folder))) from None
    return folder / "scenario.toml"
