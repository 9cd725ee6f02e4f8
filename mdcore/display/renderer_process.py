"""The program that draws charts: a line of Vega-Lite in, a line of JSON with its SVG out."""

import json
import sys

# The engine and the fonts load with the first chart, so one is drawn before any is asked for.
_FIRST_CHART = {"data": {"values": [{}]}, "mark": {"type": "text", "text": "mdcore"}}


def main() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A crash must leave no core file.
    import vl_convert

    vl_convert.vegalite_to_svg(_FIRST_CHART, allowed_base_urls=[])
    for line in sys.stdin:
        try:
            svg = vl_convert.vegalite_to_svg(json.loads(line), allowed_base_urls=[])
        except ValueError:
            svg = None
        print(json.dumps(svg), flush=True)


if __name__ == "__main__":
    main()
