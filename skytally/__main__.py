from skytally.cli import main

main()
