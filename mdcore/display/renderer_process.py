"""The program that draws charts: a line of Vega-Lite in, a line of JSON with its SVG out."""

import json
import sys


def main() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A crash must leave no core file.
    import vl_convert

    for line in sys.stdin:
        try:
            svg = vl_convert.vegalite_to_svg(json.loads(line), allowed_base_urls=[])
        except ValueError:
            svg = None
        print(json.dumps(svg), flush=True)


if __name__ == "__main__":
    main()
