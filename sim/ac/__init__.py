"""The check of the linear feeder against an AC power flow."""
