"""Reading head traces, whatever their columns, units and folders."""
