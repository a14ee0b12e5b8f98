<!-- Light traffic, with tractors that turn into the field path. -->
<routes>
    <flow id="east" type="skytally.mixed" period="exp(0.1167)" end="9000" departLane="free" departSpeed="max">
        <route edges="main#0 main#1 main#2"/>
    </flow>
    <flow id="west" type="skytally.mixed" period="exp(0.1056)" end="9000" departLane="free" departSpeed="max">
        <route edges="-main#2 -main#1 -main#0"/>
    </flow>
    <flow id="in" type="skytally.mixed" period="exp(0.0194)" end="9000" departLane="free" departSpeed="max">
        <route edges="-side main#1 main#2"/>
    </flow>
    <flow id="out" type="skytally.mixed" period="exp(0.0167)" end="9000" departLane="free" departSpeed="max">
        <route edges="main#0 side"/>
    </flow>
    <flow id="home" type="skytally.mixed" period="exp(0.0139)" end="9000" departLane="free" departSpeed="max">
        <route edges="-main#2 -main#1 side"/>
    </flow>
    <flow id="field" type="skytally.tractor" period="exp(0.0111)" end="9000" departLane="free" departSpeed="max">
        <route edges="-side main#1 path"/>
    </flow>
</routes>
