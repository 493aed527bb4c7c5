from argparse import Namespace

from netloop.cli import detach


def main(options: Namespace) -> int:
    if options.detach and not detach.is_launcher():
        return detach.start_launcher(options.arguments)
    from netloop.cli.launch import launch  # the one who only detaches it loads nothing heavy

    return launch(options)
