"""An operator's or a planner's list of sites, read as it was saved."""

from dps_rrm.scenario.sites.site_list import SiteList, read_sites

__all__ = ["SiteList", "read_sites"]
