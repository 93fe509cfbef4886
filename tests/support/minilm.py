"""The real all-MiniLM-L6-v2, in a home folder of the tests' own. Run this to download it."""

import shutil

from tests.support.process import REPOSITORY

HOME = REPOSITORY / ".cache" / "home"
FOLDER = HOME / ".cache/chroma/onnx_models/all-MiniLM-L6-v2/onnx"
# Chroma's client downloads its own copy unless it finds all of these.
FILES = [
    "config.json",
    "special_tokens_map.json",
    "tokenizer.json",
    "tokenizer_config.json",
    "vocab.txt",
    "onnx/model.onnx",
]

if __name__ == "__main__" and not (FOLDER / "model.onnx").is_file():
    from huggingface_hub import hf_hub_download

    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in FILES:
        fetched = hf_hub_download("Xenova/all-MiniLM-L6-v2", name, cache_dir=HOME / "hub")
        shutil.copyfile(fetched, FOLDER / name.removeprefix("onnx/"))
