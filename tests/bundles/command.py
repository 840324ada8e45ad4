"""The command's exit status, for fixtures that outlive one test."""

import pytest

from brainbundles.cli.main import main


def command(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code
