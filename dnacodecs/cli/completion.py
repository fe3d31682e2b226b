"""Print a script that completes dnz's subcommands and options.

bash, zsh:  eval "$(dnz completion bash)"     (or zsh), in the shell's start-up file
fish:       dnz completion fish > ~/.config/fish/completions/dnz.fish
"""

from __future__ import annotations

import argparse

from dnacodecs import cli

_BASH = """\
_dnz() {{
    local word=${{COMP_WORDS[COMP_CWORD]}} flags
    case ${{COMP_WORDS[1]}} in
{cases}
    esac
    if [[ ${{COMP_WORDS[COMP_CWORD-1]}} == --codec ]]; then
        COMPREPLY=($(compgen -W "{codecs}" -- "$word"))
    elif [[ $word == -* ]]; then
        COMPREPLY=($(compgen -W "$flags" -- "$word"))
    elif [[ $COMP_CWORD == 1 ]] && ! compgen -G "$word*" > /dev/null; then
        COMPREPLY=($(compgen -W "{subcommands}" -- "$word"))
    fi
}}
complete -o default -F _dnz dnz"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=["bash", "zsh", "fish"])


def flags_of(name: str | None) -> list[str]:
    return [flag for action in cli.command(name)[1]._actions for flag in action.option_strings]


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.codecs import registry

    flags = {name: flags_of(name) for name in [*cli.SUBCOMMANDS, None]}
    subcommands, codecs = " ".join(cli.SUBCOMMANDS), " ".join(registry.installed().names())
    if arguments.shell == "fish":
        print(f"complete -c dnz -n __fish_use_subcommand -a '{subcommands}'")
        print(f"complete -c dnz -l codec -x -a '{codecs}'")
        for name, listed in flags.items():
            seen = f"{'' if name else 'not '}__fish_seen_subcommand_from {name or subcommands}"
            spelled = (f"-l {flag[2:]}" if flag[1] == "-" else f"-s {flag[1:]}" for flag in listed)
            print(f"complete -c dnz -n '{seen}'", *spelled)
        return 0
    if arguments.shell == "zsh":
        print("autoload -Uz compinit bashcompinit")
        print("(( $+functions[compdef] )) || compinit; bashcompinit")
    cases = (
        f'        {name or "*"}) flags="{" ".join(listed)}" ;;' for name, listed in flags.items()
    )
    print(_BASH.format(cases="\n".join(cases), codecs=codecs, subcommands=subcommands))
    return 0
