"""Writes a deployment's random secrets into a folder, and keeps any that are there already.

Usage: python make_secrets.py FOLDER
"""

import secrets
import sys
from pathlib import Path


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder, password = Path(sys.argv[1]), secrets.token_hex(24)
    # The folder keeps others out. Its files must be readable by the containers' own users.
    folder.mkdir(parents=True, exist_ok=True)
    folder.chmod(0o700)
    for name, text in {
        "database.env": f"POSTGRES_PASSWORD={password}\nPGPASSWORD={password}\n",
        "ray-token": secrets.token_hex(32),
        "service-token": secrets.token_hex(32),
        "tokens": "# PROJECT sha256:HASH, as 'headworks token' writes them\n",
    }.items():
        if not (folder / name).exists():
            (folder / name).write_text(text)
            (folder / name).chmod(0o644)
    if missing := [
        name for name in ("ca.crt", "tls.crt", "tls.key") if not (folder / name).exists()
    ]:
        print(f"{folder} still needs {', '.join(missing)}")


if __name__ == "__main__":
    main()
