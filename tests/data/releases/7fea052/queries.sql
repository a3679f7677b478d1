-- What the plan earns, by contract
select contract, count(*) as consignees, sum(profit) as profit,
       sum(consignor_profit) as consignor, sum(consignee_profit) as consignee
from 'latest/consignee_summary.parquet'
where recommended
group by contract
order by profit desc;

-- What to ship
select consignee_id, item_id, item_name, shipments, shipment_size, cycle_days, lead_time_days
from 'latest/policies.parquet'
where recommended
order by consignee_id, item_id;

-- Where current policies lose most
select consignee_id, contract, sum(gain) as gain
from 'latest/evaluations.parquet'
group by consignee_id, contract
order by gain desc;

-- Who gains from other payment terms
select alpha, beta, count(*) as consignees, sum(profit) as profit,
       sum(consignor_profit) as consignor, sum(consignee_profit) as consignee
from 'latest/sensitivity.parquet'
join 'latest/scenarios.parquet' using (run_id, scenario_id)
where recommended and grid = 'payment_terms'
group by alpha, beta
order by profit desc;

-- Which inputs matter most
select parameter, sum(profit_at_low - profit) as at_low, sum(profit_at_high - profit) as at_high
from 'latest/drivers.parquet'
where recommended
group by parameter
order by abs(at_high - at_low) desc;

-- Profit from night to night
select started_at::varchar as started, sum(summary.profit) as profit
from read_parquet('runs/*/consignee_summary.parquet', union_by_name = true) summary
join read_parquet('runs/*/run.parquet', union_by_name = true) using (run_id)
where recommended
group by started_at
order by started_at;
