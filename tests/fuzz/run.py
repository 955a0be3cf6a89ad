"""Runs one target under atheris: python -m tests.fuzz.run TARGET FOLDER [libFuzzer flags]."""

import sys
from importlib import import_module
from pathlib import Path

import atheris


def main(name, folder, *flags):
    with atheris.instrument_imports(include=["agentd"]):
        target = import_module(f"tests.fuzz.{name}")
    corpus, words = Path(folder, "corpus"), Path(folder, "words")
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in target.WORDS)
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    options = [f"-dict={words}", f"-artifact_prefix={folder}/", "-print_final_stats=1"]
    hooks = {}
    if hasattr(target, "mutate"):
        hooks["custom_mutator"] = lambda data, most, seed: target.mutate(
            data, seed, lambda part: atheris.Mutate(part, most)
        )[:most]
    atheris.Setup([name, *options, "-timeout=20", *flags, str(corpus)], target.check, **hooks)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
