"""Regions and subregions by ISO3 code, as in the UN's World Population Prospects 2024."""

_MEMBERS = {
    ("Africa", "Eastern Africa"): (
        "BDI COM DJI ERI ETH KEN MDG MOZ MUS MWI MYT REU RWA SOM SSD SYC TZA UGA ZMB ZWE"
    ),
    ("Africa", "Middle Africa"): "AGO CAF CMR COD COG GAB GNQ STP TCD",
    ("Africa", "Northern Africa"): "DZA EGY ESH LBY MAR SDN TUN",
    ("Africa", "Southern Africa"): "BWA LSO NAM SWZ ZAF",
    ("Africa", "Western Africa"): (
        "BEN BFA CIV CPV GHA GIN GMB GNB LBR MLI MRT NER NGA SEN SHN SLE TGO"
    ),
    ("Asia", "Central Asia"): "KAZ KGZ TJK TKM UZB",
    ("Asia", "Eastern Asia"): "CHN HKG JPN KOR MAC MNG PRK TWN",
    ("Asia", "South-Eastern Asia"): "BRN IDN KHM LAO MMR MYS PHL SGP THA TLS VNM",
    ("Asia", "Southern Asia"): "AFG BGD BTN IND IRN LKA MDV NPL PAK",
    ("Asia", "Western Asia"): (
        "ARE ARM AZE BHR CYP GEO IRQ ISR JOR KWT LBN OMN PSE QAT SAU SYR TUR YEM"
    ),
    ("Europe", "Eastern Europe"): "BGR BLR CZE HUN MDA POL ROU RUS SVK UKR",
    ("Europe", "Northern Europe"): "CHI DNK EST FIN FRO GBR GGY IMN IRL ISL JEY LTU LVA NOR SWE",
    ("Europe", "Southern Europe"): (
        "ALB AND BIH ESP GIB GRC HRV ITA MKD MLT MNE PRT SMR SRB SVN VAT XKX"
    ),
    ("Europe", "Western Europe"): "AUT BEL CHE DEU FRA LIE LUX MCO NLD",
    ("Latin America and the Caribbean", "Caribbean"): (
        "ABW AIA ATG BES BHS BLM BRB CUB CUW CYM DMA DOM GLP GRD HTI JAM KNA LCA MAF MSR "
        "MTQ PRI SXM TCA TTO VCT VGB VIR"
    ),
    ("Latin America and the Caribbean", "Central America"): "BLZ CRI GTM HND MEX NIC PAN SLV",
    ("Latin America and the Caribbean", "South America"): (
        "ARG BOL BRA CHL COL ECU FLK GUF GUY PER PRY SUR URY VEN"
    ),
    ("Northern America", "Northern America"): "BMU CAN GRL SPM USA",
    ("Oceania", "Australia/New Zealand"): "AUS NZL",
    ("Oceania", "Melanesia"): "FJI NCL PNG SLB VUT",
    ("Oceania", "Micronesia"): "FSM GUM KIR MHL MNP NRU PLW",
    ("Oceania", "Polynesia"): "ASM COK NIU PYF TKL TON TUV WLF WSM",
}
REGIONS = {code: regions for regions, codes in _MEMBERS.items() for code in codes.split()}
