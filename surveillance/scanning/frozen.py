"""One look's tally as bytes: compressed JSON, with the part of the tree that it uses."""

import json
import zlib

import numpy as np

from surveillance.errors import StoreError
from surveillance.scanning.tally import FORMAT, Tally
from surveillance.scanning.tree import Tree


def freeze(tally: Tally) -> bytes:
    tree = tally.tree
    content = {
        "format": tally.formats[0],
        "nodes": [[name, tree.labels.get(name, ""), tree.parents_of[name]] for name in tree.names],
        "day": tally.day.tolist(),
        "followed": tally.followed.tolist(),
        "node_counts": np.bincount(tally.event, minlength=len(tally)).tolist(),
        "node": tally.node.tolist(),
    }
    return zlib.compress(json.dumps(content, separators=(",", ":")).encode())


def thaw(frozen: bytes) -> Tally:
    try:
        content = json.loads(zlib.decompress(frozen))
        if content["format"] not in range(1, FORMAT + 1):
            raise StoreError(
                f"a scan's look has format {content['format']}; upgrade sccs-surveillance"
            )
        tree = Tree(
            {name: tuple(parents) for name, _, parents in content["nodes"]},
            {name: label for name, label, _ in content["nodes"] if label},
        )
        day, followed, counts, node = (
            np.array(content[name], np.int64) for name in ("day", "followed", "node_counts", "node")
        )
        event = np.repeat(np.arange(len(day)), counts)
        return Tally(tree, day, followed, event, node, (len(day),), (content["format"],))
    except (zlib.error, ValueError, KeyError, TypeError):
        raise StoreError("a scan's frozen look is damaged; restore the store's backup") from None
