"""Embeds a job's texts with ONNX Runtime at its best setting: peer.py JOB. Prints its outcome as JSON."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer, Truncation

CACHE = Path(sys.prefix) / "models"


class Embedder:
    """Runs some batches at once, each on some threads."""

    def __init__(self, at_once: int, threads: int) -> None:
        tokenizer = Tokenizer.from_file(hf_hub_download("sentence-transformers/all-MiniLM-L6-v2", "tokenizer.json", cache_dir=CACHE))
        tokenizer.padding, tokenizer.truncation = None, Truncation(max_length=256)
        self.tokenizer = tokenizer.compile()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        self.session = onnxruntime.InferenceSession(hf_hub_download("Xenova/all-MiniLM-L6-v2", "onnx/model.onnx", cache_dir=CACHE), options)
        self.pool = ThreadPoolExecutor(at_once)

    def batch(self, texts: list[Any]) -> Any:
        ids: Any = np.zeros((len(texts), max(map(len, texts))), dtype=np.int64)
        mask = np.zeros_like(ids)
        for i, text in enumerate(texts):
            ids[i, : len(text)], mask[i, : len(text)] = text, 1
        states = self.session.run(None, {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)})[0]
        sums = np.einsum("btd,bt->bd", states, mask.astype(np.float32))
        return sums / np.linalg.norm(sums, axis=1, keepdims=True)

    def alone(self, texts: list[str]) -> Any:
        return np.concatenate([self.batch([self.tokenizer.encode(text).ids]) for text in texts])

    def together(self, texts: list[str], tokens: int) -> Any:
        """Batches texts of like length, so that little is padding, up to a number of tokens."""
        ids = [self.tokenizer.encode(text).ids for text in texts]
        order = sorted(range(len(ids)), key=lambda i: -len(ids[i]))
        batches: list[list[Any]] = []
        for i in order:
            if not batches or len(batches[-1]) * len(batches[-1][0]) >= tokens:
                batches.append([])
            batches[-1].append(ids[i])
        return np.concatenate(list(self.pool.map(self.batch, batches)))[np.argsort(order)]


def main() -> None:
    job = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    best: dict[str, Any] = {"seconds": float("inf")}
    for at_once, threads in {(1, job["threads"]), (1 if job["alone"] else job["threads"], 1)}:
        embedder = Embedder(at_once, threads)
        embedder.together(job["texts"][:8], 1024)
        for tokens in (256, 1024):
            began = time.perf_counter()
            vectors = embedder.alone(job["texts"]) if job["alone"] else embedder.together(job["texts"], tokens)
            if (seconds := time.perf_counter() - began) < best["seconds"]:
                setting = f"{threads} threads" if job["alone"] else f"{at_once} batches of {tokens} tokens on {threads} threads each"
                best = {"seconds": seconds, "vectors": vectors.tolist(), "setting": setting}
    json.dump(best, sys.stdout)


if __name__ == "__main__":
    main()
