package main

// Main lets the scripts run the test binary as the command.
var Main = main
