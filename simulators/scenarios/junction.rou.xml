<!-- From each arm: straight on, then the turns. -->
<routes>
    <flow id="west0" type="skytally.mixed" period="exp(0.1722)" end="9000" departLane="best" departSpeed="max">
        <route edges="high#0 high#1"/>
    </flow>
    <flow id="west1" type="skytally.mixed" period="exp(0.0250)" end="9000" departLane="best" departSpeed="max">
        <route edges="high#0 station#1"/>
    </flow>
    <flow id="west2" type="skytally.mixed" period="exp(0.0361)" end="9000" departLane="best" departSpeed="max">
        <route edges="high#0 -station#0"/>
    </flow>
    <flow id="east0" type="skytally.mixed" period="exp(0.1556)" end="9000" departLane="best" departSpeed="max">
        <route edges="-high#1 -high#0"/>
    </flow>
    <flow id="east1" type="skytally.mixed" period="exp(0.0222)" end="9000" departLane="best" departSpeed="max">
        <route edges="-high#1 -station#0"/>
    </flow>
    <flow id="east2" type="skytally.mixed" period="exp(0.0333)" end="9000" departLane="best" departSpeed="max">
        <route edges="-high#1 station#1"/>
    </flow>
    <flow id="south0" type="skytally.mixed" period="exp(0.0472)" end="9000" departLane="best" departSpeed="max">
        <route edges="station#0 station#1"/>
    </flow>
    <flow id="south1" type="skytally.mixed" period="exp(0.0222)" end="9000" departLane="best" departSpeed="max">
        <route edges="station#0 high#1"/>
    </flow>
    <flow id="south2" type="skytally.mixed" period="exp(0.0111)" end="9000" departLane="best" departSpeed="max">
        <route edges="station#0 -high#0"/>
    </flow>
    <flow id="north0" type="skytally.mixed" period="exp(0.0444)" end="9000" departLane="best" departSpeed="max">
        <route edges="-station#1 -station#0"/>
    </flow>
    <flow id="north1" type="skytally.mixed" period="exp(0.0222)" end="9000" departLane="best" departSpeed="max">
        <route edges="-station#1 -high#0"/>
    </flow>
    <flow id="north2" type="skytally.mixed" period="exp(0.0111)" end="9000" departLane="best" departSpeed="max">
        <route edges="-station#1 high#1"/>
    </flow>
</routes>
