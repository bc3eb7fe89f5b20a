"""The models and overlays that ship with shamble."""

from importlib.resources import files


def names(folder: str = ".") -> list[str]:
    entries = (entry.name for entry in files(__name__).joinpath(folder).iterdir())
    return sorted(name.removesuffix(".toml") for name in entries if name.endswith(".toml"))


def text(name: str, folder: str = ".") -> str:
    return files(__name__).joinpath(folder, f"{name}.toml").read_text(encoding="utf-8")


def presets() -> str:
    return files(__name__).joinpath("presets.xml").read_text(encoding="utf-8")
