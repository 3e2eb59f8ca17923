"""The rules of the source tree that import-linter cannot state."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
    for package in ("schemas", "service", "db", "jobs")
    for path in (ROOT / package).rglob("*.py")
}


def test_a_package_holds_a_docstring_and_at_most_re_exports():
    for path, tree in SOURCES.items():
        if path.name == "__init__.py":
            rest = [node for node in tree.body[1:] if not isinstance(node, ast.ImportFrom)]
            assert ast.get_docstring(tree), path
            assert all(ast.unparse(node).startswith("__all__") for node in rest), path


def test_no_module_imports_a_package_that_it_lies_in():
    for path, tree in SOURCES.items():
        imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
        assert not imported & {".".join(parent.parts) for parent in path.parents}, path


def test_folders_stay_small_enough_to_take_in():
    sizes = Counter(str(path.parent) for path in SOURCES if path.name != "__init__.py")
    assert sizes["jobs"] <= 6
    assert [folder for folder, size in sizes.items() if size > 16] == []


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    others = {folder.parts[0] for folder in folders if not (ROOT / folder).is_dir()}
    assert others == {"released", "system"}
