from headworks.cli.main import main

main()
