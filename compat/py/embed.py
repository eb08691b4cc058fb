"""Embeds texts with ONNX Runtime and Hugging Face's tokenizer, as sentence-transformers does.

Usage: embed.py JOB, where JOB is a JSON file. It prints the vectors as JSON.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from onnx import TensorProto, helper, numpy_helper
from safetensors.numpy import load_file
from tokenizers import Tokenizer, Truncation

CACHE = Path(sys.prefix) / "models"


def export(model: str) -> bytes:
    """Spells a BERT model as an ONNX graph for one text, from its published weights."""
    config = json.loads(Path(hf_hub_download(model, "config.json", cache_dir=CACHE)).read_text())
    weights = load_file(hf_hub_download(model, "model.safetensors", cache_dir=CACHE))
    size, heads = config["hidden_size"], config["num_attention_heads"]
    nodes: list[Any] = []
    constants: list[Any] = []

    def constant(value: Any) -> str:
        constants.append(numpy_helper.from_array(np.asarray(value), f"constant{len(constants)}"))
        return constants[-1].name

    def op(kind: str, *inputs: str, **attributes: Any) -> str:
        nodes.append(helper.make_node(kind, inputs, [f"value{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    def linear(name: str, x: str) -> str:
        return op("Add", op("MatMul", x, constant(weights[name + ".weight"].T)), constant(weights[name + ".bias"]))

    def norm(name: str, x: str, y: str) -> str:
        scale, bias = (constant(weights[f"{name}.LayerNorm.{part}"]) for part in ("weight", "bias"))
        return op("LayerNormalization", op("Add", x, y), scale, bias, epsilon=config["layer_norm_eps"])

    def look_up(name: str, ids: str) -> str:
        return op("Gather", constant(weights[f"embeddings.{name}_embeddings.weight"]), ids)

    def by_head(name: str, x: str, order: list[int]) -> str:
        return op("Transpose", op("Reshape", linear(name, x), constant([-1, heads, size // heads])), perm=order)

    positions = op("CumSum", "attention_mask", constant(1), exclusive=1)
    x = norm("embeddings", op("Add", look_up("word", "input_ids"), look_up("token_type", "token_type_ids")), look_up("position", positions))
    for layer in range(config["num_hidden_layers"]):
        name = f"encoder.layer.{layer}."
        scores = op("MatMul", by_head(name + "attention.self.query", x, [1, 0, 2]), by_head(name + "attention.self.key", x, [1, 2, 0]))
        shares = op("Softmax", op("Div", scores, constant(np.float32((size // heads) ** 0.5))))
        attended = op("Transpose", op("MatMul", shares, by_head(name + "attention.self.value", x, [1, 0, 2])), perm=[1, 0, 2])
        x = norm(name + "attention.output", x, linear(name + "attention.output.dense", op("Reshape", attended, constant([1, -1, size]))))
        x = norm(name + "output", x, linear(name + "output.dense", op("Gelu", linear(name + "intermediate.dense", x))))
    inputs = [helper.make_tensor_value_info(n, TensorProto.INT64, [1, "tokens"]) for n in ("input_ids", "attention_mask", "token_type_ids")]
    graph = helper.make_graph(nodes, "bert", inputs, [helper.make_tensor_value_info(x, TensorProto.FLOAT, None)], constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 20)], ir_version=9).SerializeToString()


def main() -> None:
    job = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    tokenizer = Tokenizer.from_file(hf_hub_download(job["Model"], "tokenizer.json", cache_dir=CACHE))
    tokenizer.padding, tokenizer.truncation = None, Truncation(max_length=job["MaxTokens"])
    encoder = tokenizer.compile()
    graph = hf_hub_download(job["Export"], "onnx/model.onnx", cache_dir=CACHE) if job["Export"] else export(job["Model"])
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph, options)
    vectors = []
    for text in job["Texts"]:
        ids = np.array([encoder.encode(text).ids], dtype=np.int64)
        inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        mean = session.run(None, inputs)[0][0].mean(axis=0)
        vectors.append((mean / np.linalg.norm(mean)).tolist())
    json.dump(vectors, sys.stdout)


if __name__ == "__main__":
    main()
