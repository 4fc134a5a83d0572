from ecgarc.cli import main

main()
