from covidnet.cli import main

main()
