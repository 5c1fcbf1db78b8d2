from forecache_agent.cli import main

main()
