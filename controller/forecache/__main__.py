from forecache.cli import main

main()
