"""The files that make a record an MLflow model. Nothing is pickled: the loader fits the recorded settings again."""

import json
from collections.abc import Mapping
from pathlib import Path

#: The model's name in its run, and the folder within it that holds the record.
NAME, DATA = "model", "record"
_LOADER = "rereserve.api.logged_model"
_REQUIREMENTS, _ENVIRONMENT, _CONDA = "requirements.txt", "python_env.yaml", "conda.yaml"


def write_model(folder: Path, versions: Mapping[str, str], run_id: str, model_id: str) -> None:
    """Describe the model. The record's ``versions`` are its requirements, which MLflow would take seconds to infer."""
    import mlflow
    from mlflow.models import Model

    python = versions["python"]
    pins = [
        f"{name}=={version}"
        for name, version in {"mlflow": mlflow.__version__, **versions}.items()
        if name != "python"
    ]
    model = Model(artifact_path=NAME, run_id=run_id, model_id=model_id)
    environments = {"virtualenv": _ENVIRONMENT, "conda": _CONDA}
    model.add_flavor(
        "python_function", loader_module=_LOADER, data=DATA, env=environments, python_version=python
    )
    model.save(str(folder / "MLmodel"))
    # JSON is YAML too.
    files = {
        _REQUIREMENTS: "".join(f"{pin}\n" for pin in pins),
        _ENVIRONMENT: json.dumps(
            {"python": python, "build_dependencies": ["pip"], "dependencies": [f"-r {_REQUIREMENTS}"]}
        ),
        _CONDA: json.dumps({"name": "rereserve", "dependencies": [f"python={python}", "pip", {"pip": pins}]}),
    }
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
