import pytest

if hasattr(pytest, "version_tuple"):  # the hook has these arguments from pytest 7 on

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pycollect_makemodule(module_path, parent):
        """launch_testing imports each file early, where its skip would skip the whole folder."""
        outcome = yield
        if outcome.excinfo and isinstance(outcome.excinfo[1], pytest.skip.Exception):
            outcome.force_result(pytest.Module.from_parent(parent, path=module_path))
