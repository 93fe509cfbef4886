from csqld.binary import main

main()
