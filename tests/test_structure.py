"""The shape of the source: no circles of imports, no long flat folders, and no test of a method's name."""

import ast
import graphlib
from pathlib import Path

import grimp

import kermack as km
from kermack.methods import METHODS

SOURCE = Path(km.__file__).parent


def test_no_files_import_each_other_in_a_circle():
    """Late imports and those for type checking count too."""
    graph = grimp.build_graph("kermack", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_each_folder_is_small_and_says_what_it_is_for():
    for guide in SOURCE.rglob("__init__.py"):
        assert len(list(guide.parent.glob("*.py"))) <= 16, guide.parent
        assert len(ast.get_docstring(ast.parse(guide.read_text(encoding="utf-8")))) > 30, guide


def test_only_the_table_of_methods_knows_their_names():
    of_distributions = {"families.py", "densities.py", "distributions.py", "moves.py"}
    for file in set(SOURCE.rglob("*.py")) - {SOURCE / "methods.py"}:
        names = METHODS.keys() - ({"binomial"} if file.name in of_distributions else set())
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        assert not {node.value for node in nodes if isinstance(node, ast.Constant)} & names, file
