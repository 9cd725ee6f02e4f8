"""Write the pages that come from the code: python docs/generate.py"""

from pathlib import Path

from generators import job_reference, python_api


def pages() -> dict[str, str]:
    return {
        "job-reference.md": job_reference.page(),
        "job.schema.json": job_reference.schema(),
        "python-api.md": python_api.page(),
    }


if __name__ == "__main__":
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, "utf-8")
