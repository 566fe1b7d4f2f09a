"""The same calls in every format that a lab sends, written from the formats' definitions."""

import io
import zipfile
from dataclasses import dataclass, replace

import numpy as np

from sampler.data.reading import File


@dataclass(frozen=True)
class Calls:
    ids: list[str]
    markers: list[str]
    alleles: list[str]  # such as "GA": the counted one, then the other
    doses: np.ndarray  # samples × markers

    def part(self, samples=slice(None), markers=slice(None)):
        ids, names, alleles = (
            np.array(own)[chosen].tolist()
            for own, chosen in ((self.ids, samples), (self.markers, markers), (self.alleles, markers))
        )
        return Calls(ids, names, alleles, self.doses[samples][:, markers])

    def turned(self):
        return replace(self, alleles=[pair[::-1] for pair in self.alleles], doses=2 - self.doses)

    def on_other_strand(self):
        return replace(self, alleles=[pair.translate(str.maketrans("ACGT", "TGCA")) for pair in self.alleles])

    def words(self, *of_doses, missing):
        """Samples × markers. In the words, {0} is the counted allele and {1} the other."""
        return np.array(
            [
                [
                    missing if np.isnan(dose) else of_doses[int(dose)].format(*pair)
                    for dose, pair in zip(row, self.alleles, strict=True)
                ]
                for row in self.doses
            ]
        )


def simulated(n_samples=9, n_markers=30, seed=1, missing=0.05, ploidy=2):
    """The first two samples are opposite homozygotes throughout, so that every format shows both alleles."""
    rng = np.random.default_rng(seed)
    doses = rng.binomial(ploidy, rng.uniform(0.05, 0.95, n_markers), (n_samples, n_markers)).astype(float)
    doses[rng.random(doses.shape) < missing] = np.nan
    doses[0], doses[1] = 0, ploidy
    alleles = rng.choice(["GA", "CA", "TC", "TG"], n_markers).tolist()
    return Calls([f"0{n}" for n in range(n_samples)], [f"snp_{n}" for n in range(n_markers)], alleles, doses)


def text(name, rows, separator="\t", start=""):
    return File(name, (start + "".join(separator.join(map(str, row)) + "\n" for row in rows)).encode())


def headed(names, rows, *between):
    return [[name, *between, *row] for name, row in zip(names, rows, strict=True)]


def table(calls, words="012", missing="NA", separator=","):
    rows = headed(calls.ids, calls.words(*words, missing=missing))
    return [text("doses.csv", [["id", *calls.markers], *rows], separator)]


def markers_in_rows(calls):
    rows = headed(calls.markers, calls.words(*"012", missing=".").T, "1", "100")
    return [text("markers.txt", [["marker", "chrom", "pos", *calls.ids], *rows])]


def _pedigree_columns(calls, words):
    return [["family", *row] for row in headed(calls.ids, words, 0, 0, 0, -9)]


def bed(calls):
    codes = np.where(np.isnan(calls.doses), 1, np.choose(np.nan_to_num(calls.doses).astype(int), [3, 2, 0])).T
    bits = np.stack([codes & 1, codes >> 1], axis=2).reshape(len(codes), -1)
    return [
        File("chip.bed", b"\x6c\x1b\x01" + np.packbits(bits, axis=1, bitorder="little").tobytes()),
        text("chip.bim", [[1, name, 0, 100, *pair] for name, pair in zip(calls.markers, calls.alleles, strict=True)]),
        text("chip.fam", _pedigree_columns(calls, [[]] * len(calls.ids)), " "),
    ]


def ped(calls):
    rows = _pedigree_columns(calls, calls.words("{1} {1}", "{1} {0}", "{0} {0}", missing="0 0"))
    return [text("chip.ped", rows, " "), text("chip.map", [[1, name, 0, 100] for name in calls.markers])]


def raw(calls):
    header = ["FID IID PAT MAT SEX PHENOTYPE", *map("{}_{[0]}".format, calls.markers, calls.alleles)]
    return [text("chip.raw", [header, *_pedigree_columns(calls, calls.words(*"012", missing="NA"))], " ")]


def _sites(calls, words):
    return zip(calls.markers, calls.alleles, words.T, strict=True)


def traw(calls):
    header = ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT", *(f"0_{name}" for name in calls.ids)]
    rows = [[1, name, 0, 100, *pair, *row] for name, pair, row in _sites(calls, calls.words(*"012", missing="NA"))]
    return [text("chip.traw", [header, *rows])]


def vcf_of(ids, rows):
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids]
    return [text("calls.vcf", [header, *rows], start="##fileformat=VCFv4.2\n")]


def vcf(calls, words=("0/0:9", "1|0:12", "1/1:7"), form="GT:DP"):
    sites = _sites(calls, calls.words(*words, missing="."))
    return vcf_of(calls.ids, [[1, 100, name, *pair[::-1], ".", "PASS", ".", form, *row] for name, pair, row in sites])


def hapmap(calls):
    header = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
    sites = _sites(calls, calls.words("{1}{1}", "{0}{1}", "{0}{0}", missing="NN"))
    rows = [[name, "/".join(pair), 1, 100, "+", *["NA"] * 6, *row] for name, pair, row in sites]
    return [text("calls.hmp.txt", [[*header.split(), *calls.ids], *rows])]


def _report(calls, rows):
    start = f"[Header]\nGSGT Version\t2.0.4\nNum SNPs\t{len(calls.markers)}\nNum Samples\t{len(calls.ids)}\n[Data]\n"
    return [text("FinalReport.txt", rows, start=start)]


def final_report(calls):
    words = calls.words("{1}\t{1}", "{1}\t{0}", "{0}\t{0}", missing="-\t-")
    rows = [
        [name, sample, word, 0.87]
        for sample, row in zip(calls.ids, words, strict=True)
        for name, word in zip(calls.markers, row, strict=True)
    ]
    return _report(calls, [["SNP Name", "Sample ID", "Allele1 - Top", "Allele2 - Top", "GC Score"], *rows])


def report_matrix(calls):
    words = calls.words("{1}{1}|0.91", "{1}{0}|0.85", "{0}{0}|0.9", missing="--|NaN")
    return _report(calls, [["", *calls.ids], *headed(calls.markers, words.T)])


def blupf90(calls):
    rows = [[f"{name:>8} ", *row] for name, row in zip(calls.ids, calls.words(*"012", missing="5"), strict=True)]
    names = [["SNP_ID", "CHR", "POS"], *([name, 1, 100] for name in calls.markers)]
    return [text("snp.dat", rows, ""), text("snp_map.txt", names, " ")]


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.writestr(zipfile.ZipInfo(f"order/{file.name}"), file.content, zipfile.ZIP_DEFLATED)
    return [File("order.zip", buffer.getvalue())]


WITH_ALLELES = {one.__name__: one for one in (bed, ped, raw, traw, vcf, hapmap, final_report, report_matrix)} | {
    "letters": lambda calls: table(calls, ("{1}{1}", "{1}/{0}", "{0}{0}"), "--"),
    "dosages": lambda calls: vcf(calls, ("0.00", "1.00", "2.00"), "DS"),
}
FORMATS = WITH_ALLELES | {
    "table": table,
    "centred": lambda calls: table(calls, ("-1", "0", "1"), "", ";"),
    "spaces": lambda calls: table(calls, separator=" "),
    "markers_in_rows": markers_in_rows,
    "blupf90": blupf90,
}
