from mortgrid.cli.main import main

main()
