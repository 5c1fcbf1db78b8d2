"""Fetches one name with python-ndn, and prints the size of its content."""

import sys

from ndn import appv2


async def main(app: appv2.NDNApp, name: str) -> None:
    _, content, _ = await app.express(name, appv2.pass_all)
    print(len(content))
    app.shutdown()


application = appv2.NDNApp()
application.run_forever(main(application, sys.argv[1]))
