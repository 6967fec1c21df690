from globe_ferminet.cli import main

main()
