"""The file in which commands are saved."""

from contextlib import closing
from dataclasses import replace

from forecache.control.commands import Commands, StrategyName
from forecache.control.manual_pins import ManualPin
from forecache.control.purges import Purge, PurgeLog
from forecache.service.command_book import CommandBook, CommandFile
from forecache.service.state_file import StateFile
from forecache.service.strategy_menu import StrategyMenu

COMMANDS = Commands(
    pins={"/b": ManualPin(("r1", "r0"), 7, 1e9, True), "/a": ManualPin(("r0",))},
    purges=PurgeLog((Purge(1 << 55, "/x", True),), 3, {"r1": 3}, 2),
    to_forget=(Purge(4, "/y", False),),
    drained=frozenset({"café"}),
    strategy=StrategyName("certified", "cost"),
    replaced_strategy=StrategyName("adaptive"),
    origin_urls={"/": "http://origin.test"},
)


def book_at(path):
    with closing(StateFile(path)) as file:
        return CommandBook(CommandFile(file))


async def test_commands_come_back_whole_and_in_order(tmp_path):
    await book_at(tmp_path / "c").change(lambda _: COMMANDS)
    restored = book_at(tmp_path / "c").current
    assert (restored, list(restored.pins)) == (COMMANDS, ["/b", "/a"])


async def test_damaged_file_is_kept_and_reported_and_a_new_one_is_started(tmp_path):
    (tmp_path / "c").write_bytes(b"not a database")
    book = book_at(tmp_path / "c")
    assert "c.damaged-1" in book.loss and (tmp_path / "c.damaged-1").exists()
    await book.change(lambda _: COMMANDS)
    assert book_at(tmp_path / "c").current == COMMANDS


def test_chosen_strategy_goes_on_unless_the_flags_have_changed_or_it_is_gone():
    def resumed(flags, commands=COMMANDS):
        book, menu = CommandBook(), StrategyMenu(StrategyName(flags))
        book.current = commands
        menu.resume(book)
        return menu.running.name, book.current.strategy

    assert resumed("adaptive") == ("certified", COMMANDS.strategy)
    assert resumed("lce") == ("lce", None)
    assert resumed("adaptive", replace(COMMANDS, strategy=StrategyName("lost"))) == (
        "adaptive",
        None,
    )
