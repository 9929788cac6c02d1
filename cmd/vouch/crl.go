package main

import "github.com/spf13/cobra"

func (a *app) crlCommand() *cobra.Command { return &cobra.Command{Use: "crl"} }
