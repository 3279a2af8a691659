"""The public functions and classes, a file per job. `ebmc_cli` exports them."""
