from polcover.cli import main

main()
