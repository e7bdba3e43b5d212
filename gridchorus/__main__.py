from gridchorus._cli import main

main()
