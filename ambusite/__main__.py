from ambusite.cli.main import main

main()
