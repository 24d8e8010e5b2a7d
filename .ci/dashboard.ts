// The shape that a dashboard's JSON must have. Grafana's own `Dashboard` leaves each panel's
// options untyped, and accepts any panel type and unit, so this narrows all three.

import type { Dashboard, FieldConfig, GraphFieldConfig, Panel } from "@grafana/schema";
import type { Options as BarGauge } from "@grafana/schema/dist/esm/raw/composable/bargauge/panelcfg/x/BarGaugePanelCfg_types.gen";
import type { Options as Stat } from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type { Options as StateTimeline } from "@grafana/schema/dist/esm/raw/composable/statetimeline/panelcfg/x/StateTimelinePanelCfg_types.gen";
import type { Options as TimeSeries } from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

/** As JSON has it: an enum becomes its strings, and a field that has a default may be left out. */
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]?: Json<T[K]> } : T;

type Unit = "bytes" | "cps" | "locale" | "none" | "percentunit" | "s" | "sci";

type PanelOf<Type extends string, Options> = Json<Omit<Panel, "type" | "options" | "fieldConfig">> & {
  type: Type;
  options: Json<Options>;
  fieldConfig: {
    defaults: Json<FieldConfig<GraphFieldConfig>> & { unit: Unit };
    overrides: Json<NonNullable<Panel["fieldConfig"]>["overrides"]>;
  };
};

export type DashboardJson = Json<Omit<Dashboard, "panels">> & {
  schemaVersion: Dashboard["schemaVersion"];
  panels: (
    | PanelOf<"bargauge", BarGauge>
    | PanelOf<"stat", Stat>
    | PanelOf<"state-timeline", StateTimeline>
    | PanelOf<"timeseries", TimeSeries>
  )[];
};
