from dualcast.cli import main

main()
