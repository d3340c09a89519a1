"""The folder that `--out` writes for a map: all of its files, or none."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxpark.city.results import MapResult
from jaxpark.io.documents import to_json
from jaxpark.io.examples import caveat
from jaxpark.io.files import PathLike, output_folder, write_text
from jaxpark.io.map_results import place_columns
from jaxpark.io.scenario_file import save
from jaxpark.io.tables import write_csv
from jaxpark.model.map_scenario import MapScenario

Document = Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class MapFolder:
    """Where to write, and the scenario and its `source`. Each method returns what it wrote."""

    path: PathLike
    source: PathLike
    scenario: MapScenario

    def write_result(self, document: Document, result: MapResult) -> list[str]:
        is_source = Path(self.path, "scenario.toml").resolve() == Path(self.source).resolve()
        scenarios = {} if is_source else {"scenario.toml": result.scenario}
        return self._write("result", document, {"place": place_columns(result)}, scenarios)

    def _write(
        self,
        stem: str,
        document: Document,
        tables: Mapping[str, Document],
        scenarios: Mapping[str, MapScenario],
    ) -> list[str]:
        city = self.scenario.city
        inputs = [self.source, city.places.columns.source, city.destinations.columns.source]
        with output_folder(self.path, inputs) as folder:
            write_text(folder / f"{stem}.json", to_json(document))
            for name, columns in tables.items():
                write_csv(folder / f"{stem}-by-{name}.csv", columns)
            for name, scenario in scenarios.items():
                save(scenario, folder / name, header=caveat(self.source))
            return sorted(file.name for file in folder.iterdir())
