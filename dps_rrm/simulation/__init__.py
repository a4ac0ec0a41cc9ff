"""One drop: the TTI loop, traffic, HARQ, CSI, energy and KPIs."""
