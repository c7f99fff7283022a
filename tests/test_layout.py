"""The shape of the source, as docs/architecture.md describes it."""

import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import napari_nonconvex_tv as ntv


def test_no_modules_import_each_other_even_for_type_hints():
    graph = grimp.build_graph(ntv.__name__, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)  # raises at a cycle


def test_no_folder_is_a_heap():
    files = Counter(path.parent for path in Path(ntv.__file__).parent.rglob("*.py"))
    assert max(files.values()) <= 16, files.most_common(1)


def test_no_name_stands_for_two_classes():
    texts = (path.read_text(encoding="utf-8") for path in Path(ntv.__file__).parent.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class _?(\w+)", text, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
